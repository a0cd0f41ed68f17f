"""Where a star's sectors come from: the archives, or the simulator. Each also writes its work as code."""

from dataclasses import dataclass

from ...cutout import TGLCCutout
from ...instrument import cadence_of_sector
from ...remote import list_sectors

SIMULATED_SECTORS = (7, 8, 34)  # TOI 519's first three
SIMULATED_SIZE = 30  # pixels
SIMULATED_SPAN = 1100 * 1800  # s of frames in a sector


@dataclass(frozen=True)
class Sector:
    number: int
    cadence: float  # s
    megabytes: float  # of its pixels; 0 if they are simulated
    cached: bool = False


@dataclass(frozen=True)
class Archives:
    """A real star, with cutouts of `size` pixels."""

    target: object
    size: int

    def sectors(self) -> list[Sector]:
        listed = list_sectors(self.target, size=self.size)["sector", "cadence", "download", "cached"]
        return [Sector(*row) for row in listed.as_array().tolist()]

    def cutout(self, sector: int) -> TGLCCutout:
        return TGLCCutout.from_target(self.target, sector, self.size)

    def cutout_code(self, sector: int) -> str:
        return f"tglc_nb.TGLCCutout.from_target({self.target!r}, sector={sector}, size={self.size})"


@dataclass(frozen=True)
class Simulator:
    """The demo's star with its planet."""

    target = None
    size = SIMULATED_SIZE

    def sectors(self) -> list[Sector]:
        return [Sector(number, cadence_of_sector(number), 0) for number in SIMULATED_SECTORS]

    def cutout(self, sector: int) -> TGLCCutout:
        return TGLCCutout.demo(size=SIMULATED_SIZE, sector=sector, frames=_frames(sector))

    def cutout_code(self, sector: int) -> str:
        return f"tglc_nb.TGLCCutout.demo(size={SIMULATED_SIZE}, sector={sector}, frames={_frames(sector)})"


def _frames(sector: int) -> int:
    return round(SIMULATED_SPAN / cadence_of_sector(sector))
