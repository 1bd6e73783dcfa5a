"""The keys of [algorithm] that several baselines share. `peeropt compare` tunes `step`."""

from peeropt_core.job_section import NonNegative, Positive, Section


class StepOptions(Section, frozen=True):
    step: Positive | None = None


class DecayOptions(StepOptions, frozen=True):
    decay: NonNegative = 0.5
