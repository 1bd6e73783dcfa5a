"""What cross-validation found."""

import msgspec


class PenaltyPath(msgspec.Struct, frozen=True):
    """The values that were tried for `key`, which is l1, l2 or radius, from the simplest model on.

    `losses` are the means of the folds' mean held-out losses, and `errors` their standard errors.
    """

    key: str
    values: tuple[float, ...]
    losses: tuple[float, ...]
    errors: tuple[float, ...]
    unconverged: int = 0  # fits of a fold that missed their tolerance

    @property
    def best(self) -> float:
        """The value with the least loss, and of equals the one with the simplest model."""
        return self.values[self.losses.index(min(self.losses))]

    def warnings(self) -> list[str]:
        found = []
        if len(self.values) > 1 and self.best == self.values[-1]:
            found.append(
                f"Cross-validation chose {self.key} = {self.best:.3g}, the last value of its path, "
                "so a freer model may do better. Give further values in problem.path."
            )
        if self.unconverged:
            found.append(
                f"{self.unconverged} of the fits for cross-validation did not converge, so the "
                "choice is less sure. With unscaled features, data.standardize = true may help."
            )
        return found

    def to_csv(self) -> str:
        rows = zip(self.values, self.losses, self.errors, strict=True)
        lines = [
            f"{value!r},{loss!r},{error!r},{value == self.best:d}" for value, loss, error in rows
        ]
        return "\n".join([f"{self.key},held_out_loss,std_error,chosen", *lines, ""])
