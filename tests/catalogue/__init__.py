"""A catalogue of textbook families with their closed forms, as a test of the whole package.

    python -m tests.catalogue --draws 1000 --misprints 20 [FAMILY ...]

`FAMILIES[name].draw(seed)` gives values, `.model(values)` the model and `.truth(values)` the
answers. `planted(family, seed)` gives a paper with one misprint, and its `rank` scores `explain`.
"""

from .families import FAMILIES
from .misprints import planted

__all__ = ["FAMILIES", "planted"]
