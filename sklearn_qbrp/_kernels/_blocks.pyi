import numpy as np
from numpy.typing import NDArray

def fill_hidden(blocks: NDArray[np.float64], hidden: NDArray[np.uint8]) -> None: ...
def flatten_spikes(
    blocks: NDArray[np.float64], height_in_steps: float
) -> NDArray[np.intc]: ...
def unclip(
    means: NDArray[np.float64], sigmas: NDArray[np.float64], out: NDArray[np.float64]
) -> None: ...
