"""Show that the installed package gives known answers, and check it on your own data.

- ``_reference_values`` holds the numbers from other software and from the paper.
- ``_computations`` computes each of those numbers with this package.
- ``_qualification`` has ``qualify``, which compares the two.
- ``_kaplan_meier`` compares our curves with lifelines' on the user's data.
"""

from rmst_aug.validation._kaplan_meier import check_kaplan_meier, cross_validate_kaplan_meier
from rmst_aug.validation._qualification import qualify

__all__ = ["check_kaplan_meier", "cross_validate_kaplan_meier", "qualify"]
