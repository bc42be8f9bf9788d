"""Plots. Results import this package, and with it Matplotlib, only when one is drawn."""

try:
    import matplotlib  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "matplotlib":
        raise
    raise ModuleNotFoundError(
        "plots need Matplotlib, which is not installed. Run `pip install matplotlib`, or install "
        "riskset with its `plot` extra",
        name="matplotlib",
    ) from None
