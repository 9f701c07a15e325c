"""Choose the covariates that raise a trial's power most."""

from rmst_aug.selection._selector import ForwardE2Selector

__all__ = ["ForwardE2Selector"]
