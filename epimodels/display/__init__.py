"""Tables, figures, diagrams, sliders and notebooks. Nothing here decides a result.

A result shows itself by asking `hooks.display` for one of the functions listed here. Each is
imported when it is first used, so that printing a table does not load Matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "plots": ["plot_bands", "plot_branches", "plot_fit", "plot_run", "plot_sensitivity"],
        "steps": ["derivation_markdown", "step_markdown"],
        "tables": [
            *("branches_markdown", "equilibria_markdown", "explanations_markdown"),
            *("explanations_text", "fit_markdown", "fit_text"),
            *("model_markdown", "next_generation_markdown", "report_markdown", "report_text"),
            "sensitivity_markdown",
        ],
        "verdicts": ["conclusions_markdown", "erratum_markdown", "findings_bundle"],
    },
)
