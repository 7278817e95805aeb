"""Many refits on any executor, with a progress bar, and with whatever is done when Ctrl-C comes."""

from collections.abc import Callable
from concurrent.futures import Executor
from itertools import batched
from typing import Any, NamedTuple

import numpy as np

from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.running.parallel import spawn, workers_of
from diph_bayes.running.progress import progress
from diph_bayes.running.shipping import Shipment

# The tasks of a batch, for each worker. More would leave workers idle less often, and lose more to an interrupt.
_TASKS_A_WORKER = 4
# This many put the ends of a 90% interval exactly at the 20th from each end, with an error of a tenth of an sd.
N_RESAMPLES = 399
# Fewer resamples have no standard deviation.
FEWEST_RESAMPLES = 2


class Resampling(NamedTuple):
    count: int  # type: ignore[assignment]
    rng: np.random.Generator
    executor: Executor | None
    progressbar: bool

    def run[T](self, task: Callable[..., Any], data: Any, summarise: Callable[[Any], T], description: str) -> list[T]:
        """`summarise(task(data, rng))` for each resample. Only the task is sent, so `summarise` may be a lambda."""
        generators = spawn(self.rng, self.count)
        shipment = Shipment(data)
        done: list[T] = []
        try:
            with progress(description, self.count, self.progressbar) as advance:
                for batch in batched(
                    generators, _TASKS_A_WORKER * (workers_of(self.executor) or workers_of(None) or 1)
                ):
                    for result in shipment.run(task, [(rng,) for rng in batch], self.executor):
                        done.append(summarise(result))
                    advance(len(batch))
        except KeyboardInterrupt:
            if len(done) < FEWEST_RESAMPLES:
                raise
            caution(f"Interrupted: the result rests on the {len(done):,} of {self.count:,} resamples that were done.")
        return done
