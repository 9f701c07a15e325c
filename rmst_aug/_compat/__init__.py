"""What keeps released programs and stored objects working. Importing it puts that in place."""

from rmst_aug._compat import format1, format2, modules
from rmst_aug._compat.modules import has_moved
from rmst_aug._sklearn.base import UPGRADES

__all__ = ["has_moved"]

modules.install()
UPGRADES.update({1: format1.upgrade, 2: format2.upgrade})
