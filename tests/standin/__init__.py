"""A stand-in for TESScut, the name resolver, the TIC, Gaia's mirrors, MAST's portal and the archive.

All that it serves is simulated. To point this process, and any kernel or command it starts, at it::

    with running() as services:  # sets the variables in services.environment, and restores them
        tglc_nb.lightcurves("TOI 519", size=20)

Teach it another target with ``running(TOI_519, Field("TOI 530", 387690507, 103.41, 12.88, sectors=(6,)))``,
and make it misbehave with ``services.fail("astrocut", "503", times=2)``.
"""

from .server import Services, refusing, running
from .sky import TOI_519, Field

__all__ = ["TOI_519", "Field", "Services", "refusing", "running"]
