"""The warnings that several curves share."""

from riskset._base.errors import DataWarning, warn
from riskset._base.summary import number
from riskset._data.rows import Keys


def warn_of_premature_end(ended: tuple[int, float] | None, groups: Keys, advice: str) -> None:
    """`ended` is a group whose survival falls to 0 before its last rows enter, and the time."""
    if ended:
        group, time = groups.describe(ended[0]), number(ended[1], 12)
        warn(
            f"survival falls to 0 at time {time}{' for ' * bool(group)}{group}, when everyone at "
            f"risk has an event, so rows that enter later cannot count. {advice}",
            DataWarning,
        )
