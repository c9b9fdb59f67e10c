"""Slips in a text, for the tests that a reader never crashes."""


def damaged(chance, text, scraps, longest):
    """The text with up to three scraps put in, each over none, one or `longest` characters."""
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(text))
        text = text[:at] + chance.choice(scraps) + text[at + chance.choice([0, 1, longest]) :]
    return text
