"""What keeps released programs and stored objects working."""

from rmst_aug._compat import format1, format2, modules, stored
from rmst_aug._compat.modules import has_moved
from rmst_aug._compat.stored import restore
from rmst_aug._sklearn.base import UPGRADES

__all__ = ["has_moved", "install", "restore"]


def install() -> None:
    """Once the whole package is imported."""
    stored.install()
    modules.install()
    # Format 4 only added fields, which have defaults.
    UPGRADES.update({1: format1.upgrade, 2: format2.upgrade, 3: lambda estimator, state: state})
