"""The p-value that goes with a plot of curves."""


def text(p: float | None) -> str:
    """As journals print it: two digits, but never rounded up or down to 0.05."""
    if p is None:
        return "undefined"
    if p < 0.001:
        return "< 0.001"
    return next((s for d in range(2, 8) if float(s := f"{p:#.{d}g}") != 0.05), "0.050")


def note(name: str, p: float | None) -> str:
    # No-break spaces keep "p = 0.03" on one line.
    value = f"p {'= ' * text(p)[0].isdigit()}{text(p)}".replace(" ", "\N{NO-BREAK SPACE}")
    return f"{name} {value}"
