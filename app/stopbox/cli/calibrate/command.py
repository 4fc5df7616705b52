"""The command itself. Its work is imported on use, so that `--help` is quick."""

from dataclasses import dataclass

from stopbox.cli.calibrate.flags import CalibrateFlags


@dataclass(frozen=True, kw_only=True)
class CalibrateCommand(CalibrateFlags):
    """Fit a model to a chain of bids and asks, with no server.

    It reads the chains that `stopbox quote` does. Without --dividend-yield, the yield to each
    maturity is implied from calls against puts, and so includes the cost of borrowing.
    """

    def __post_init__(self) -> None:
        from stopbox.cli.calibrate.run import calibrate_file

        calibrate_file(self)
