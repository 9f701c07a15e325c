"""Check that pandas inputs list their subjects in one order."""

import pandas as pd

from rmst_aug._inputs.columns import show


def check_aligned(indexes: dict[str, pd.Index | None]) -> None:
    """Raise if pandas inputs would pair one subject's row with another subject's.

    ``indexes`` maps each input's name in messages to its index, or to None. All have one length.
    Two indexes conflict if they have the same labels in another order, or if they overlap in part
    and neither is the default 0, 1, 2, …. Other inputs are matched by position.
    """
    present = [(title, index) for title, index in indexes.items() if index is not None]
    for position, (title, index) in enumerate(present):
        for other_title, other in present[:position]:
            if index.equals(other):
                continue
            shared = index.to_flat_index().isin(other.to_flat_index())
            renumbered = any(i.equals(pd.RangeIndex(len(i))) for i in (index, other))
            if shared.all() or (shared.any() and not renumbered):
                row = next(r for r in range(len(index)) if index[r] != other[r])
                fault = "are in different orders" if shared.all() else "name different rows"
                raise ValueError(
                    f"The indexes of {other_title} and {title} {fault}: position {row} is "
                    f"{show([other[row]])} in one and {show([index[row]])} in the other. Take "
                    "both from one DataFrame, or align them with b.loc[a.index]. If the rows "
                    "already match by position, and only then, use .reset_index(drop=True) on "
                    "both. For permutation_test_score, pass make_outcome's array as y."
                )
