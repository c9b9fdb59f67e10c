"""The Greek letters and the superscripts, for all that reads or writes mathematics."""

_SMALL = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
)
GREEK_NAMES = {chr(ord("α") + index): name for index, name in enumerate(_SMALL.split())}
"""Each letter's name as LaTeX has it, in which ϵ is epsilon and ε is varepsilon."""
GREEK_NAMES |= {x.upper(): name.removeprefix("var").title() for x, name in GREEK_NAMES.items()}
GREEK_NAMES |= {"ϵ": "epsilon", "ϕ": "phi", "ϑ": "vartheta"}
GREEK_NAMES |= {"ϱ": "varrho", "ϖ": "varpi", "ϰ": "varkappa"}

GREEK_LETTERS = {name: x for x, name in GREEK_NAMES.items() if x not in "ΑΒΕΖΗΙΚΜΝΟΡΤΧοςϱϖϰ"}
"""The letter to print for a name. Those that look Latin and the rare variants stay spelt out."""

RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
RAISE = str.maketrans("0123456789+-−()abcdef", RAISED_DIGITS + "⁺⁻⁻⁽⁾ᵃᵇᶜᵈᵉᶠ")
"""For `str.translate`: an exponent or a footnote's mark as a superscript."""
LOWER = str.maketrans(RAISED_DIGITS + "⁺⁻¯−", "0123456789+---")
"""For `str.translate`: a raised exponent in plain digits. A macron may stand for its minus sign."""
