"""Keep the programs and the pickles of earlier releases working. Internal.

- ``modules`` answers imports of module paths that have moved.
- ``stored`` pickles our classes by bare name, and ``restore`` finds them again.
- ``format1`` and ``format2`` each convert an estimator's attributes to the next format.

To load a pickle, Python finds each class through ``modules`` (formats 1 and 2) or ``restore``
(later formats). ``OutcomeEstimator.__setstate__`` then applies the conversions in ``UPGRADES``.
"""

from rmst_aug._compat import format1, format2, modules, stored
from rmst_aug._compat.modules import has_moved
from rmst_aug._compat.stored import restore
from rmst_aug._sklearn.base import UPGRADES

__all__ = ["has_moved", "install", "restore"]


def install() -> None:
    """Register the old paths and the conversions. Call it after the whole package is imported."""
    stored.install()
    modules.install()
    # Format 4 only added fields, which have defaults.
    UPGRADES.update({1: format1.upgrade, 2: format2.upgrade, 3: lambda estimator, state: state})
