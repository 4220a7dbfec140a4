"""How a report on sensors at nodes words each measure of harm."""

from dataclasses import dataclass

from wqlab._core._estimate import Estimate
from wqlab._core._text import Quantity, Text, sentence

_STATISTIC_WORDS = {
    "mean": "the mean {harm}",
    "worst": "the worst {harm}",
    "cvar": "the mean {harm} in the worst 5 % of the events",
}


@dataclass(frozen=True)
class Harm:
    """A measure's `words` in a sentence, the name of its `column` in a table, and its SI `unit`."""

    words: str
    column: str
    unit: str

    def quantity(self, value: float) -> Quantity:
        """Return an amount of this harm."""
        return Quantity(value, self.unit)

    def described(self, statistic: str) -> Text:
        """Name the mean, the worst or the CVaR of this harm."""
        return sentence(_STATISTIC_WORDS[statistic], harm=self.words)

    def column_for(self, statistic: str) -> str:
        """Return the name of a column that holds a statistic of this harm."""
        if statistic == "coverage":
            return "coverage"
        prefix = "tail_mean" if statistic == "cvar" else statistic
        return f"{prefix}_{self.column}"

    def interval(self, estimate: Estimate, statistic: str) -> Text:
        """Write a statistic with its confidence interval. Coverage is a share, and has no unit."""
        if statistic == "coverage":
            return Text(str(estimate))
        return sentence(
            "{mean} (95 % interval {low} to {high})",
            mean=self.quantity(estimate.mean),
            low=self.quantity(estimate.low),
            high=self.quantity(estimate.high),
        )


HARMS = {
    "time": Harm("time to detection", "time_to_detection_min", "min"),
    "volume": Harm("contaminated water consumed", "water_consumed_m3", "m³"),
    "mass": Harm("contaminant consumed", "contaminant_consumed_mg", "mg"),
    "length": Harm("pipe contaminated", "pipe_contaminated_m", "m"),
    "people": Harm("number affected", "people_affected", "people"),
    "dosed": Harm("number dosed", "people_dosed", "people"),
    "missed": Harm("share of events missed", "missed", ""),
}
HEALTH_MEASURES = ("people", "dosed")
