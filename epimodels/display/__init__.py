"""Tables, figures, diagrams, sliders and notebooks. Nothing here decides a result.

A result shows itself by asking `hooks.display` for one of the functions listed here. Each is
imported when it is first used, so that printing a table does not load Matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "branches": ["branches_markdown"],
        "certificates": ["verification_markdown", "verification_text"],
        "explanations": ["explanations_markdown", "explanations_text"],
        "fits": ["fit_markdown", "fit_text"],
        "models": ["model_markdown"],
        "plots": ["plot_bands", "plot_branches", "plot_fit", "plot_run", "plot_sensitivity"],
        "reports": [
            *("equilibria_markdown", "next_generation_markdown", "report_markdown", "report_text")
        ],
        "sensitivity": ["sensitivity_markdown"],
        "steps": ["derivation_markdown", "step_markdown"],
        "verdicts": ["conclusions_markdown", "erratum_markdown", "findings_bundle"],
    },
)
