"""Real touches, which the browser takes as it would a reader's. Only Chromium offers them."""

from itertools import pairwise

STEPS = 8


def touch(page, *strokes):
    """Each stroke is one finger's corners ``(x, y)``. The fingers move together, then lift."""
    session = page.context.new_cdp_session(page)

    def send(kind, points):
        fingers = [{"x": x, "y": y, "id": i} for i, (x, y) in enumerate(points)]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    corners = list(zip(*strokes, strict=True))
    send("touchStart", corners[0])
    for starts, ends in pairwise(corners):
        for share in (k / STEPS for k in range(1, STEPS + 1)):
            pairs = zip(starts, ends, strict=True)
            send(
                "touchMove",
                [(x + share * (u - x), y + share * (v - y)) for (x, y), (u, v) in pairs],
            )
    page.wait_for_timeout(150)  # A finger that rests before it lifts does not fling the page.
    send("touchEnd", [])
    session.detach()


def centre(locator):
    """Bring it to the middle of the screen, and give its box there."""
    locator.evaluate("node => node.scrollIntoView({block: 'center', behavior: 'instant'})")
    for _ in range(2):  # A touch lands on what has been drawn.
        locator.evaluate("() => new Promise(requestAnimationFrame)")
    return locator.bounding_box()
