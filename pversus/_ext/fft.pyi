from collections.abc import Callable, Sequence

import numpy as np

from ..fft.lines import LinePlan

CANDIDATE: np.dtype
WIDEST_VECTOR_BYTES: int

class RoundView:
    def __init__(
        self,
        first_group: int,
        own: np.ndarray,
        buffer: np.ndarray,
        own_planes: slice,
        offset: np.ndarray,
        stride: np.ndarray,
    ) -> None: ...

class SlabView:
    x_scales: np.ndarray
    y_scales: np.ndarray
    slot_of_row: np.ndarray
    y_tiles_done: int
    def __init__(
        self,
        plans: Sequence[LinePlan],
        ky_of_slot: np.ndarray,
        k_unit: np.ndarray,
        planes: int,
        zones: Sequence[tuple[int, int, int, int, np.ndarray]],
    ) -> None: ...

class Passes:
    def __init__(
        self,
        plans: Sequence[LinePlan],
        externals: Sequence[Callable[[], object] | None],
        tile: np.ndarray,
        vector_bytes: int,
        view: SlabView | None = None,
    ) -> None: ...
    def transform_tile(self) -> None: ...
    def forward_z(self, x: int, start: int, stop: int, plane: np.ndarray) -> None: ...
    def forward_y(self, x: int, start: int, stop: int) -> None: ...
    def forward_x(
        self, start: int, stop: int, view: RoundView, modes: np.ndarray, scales: np.ndarray
    ) -> None: ...
    def inverse_x(
        self,
        start: int,
        stop: int,
        view: RoundView,
        modes: np.ndarray,
        scales: np.ndarray,
        radius: float,
        sign: float,
    ) -> None: ...
    def inverse_y_tiles(self, start: int, stop: int) -> None: ...
    def inverse_y(self, x: int, start: int, stop: int) -> None: ...
    def inverse_z(self, x: int, start: int, stop: int, plane: np.ndarray) -> None: ...
    def scan(
        self,
        planes: range,
        y_pass: bool,
        start: int,
        stop: int,
        floor: float,
        ceiling: float,
        blocked: np.ndarray,
        first_cell: int,
    ) -> np.ndarray: ...
