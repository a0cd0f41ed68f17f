"""Whether a fitted signal could be something other than a planet."""

from .vet import Vetting

__all__ = ["Vetting"]
