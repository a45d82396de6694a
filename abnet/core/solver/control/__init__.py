"""The decisions between two grants: the step, the preconditioner and when to look next."""
