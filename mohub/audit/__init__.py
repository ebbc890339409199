"""Checks of a schedule against its study, in plain numpy. They share the data with the model, but no equation."""

from mohub.audit.auditing import Audit, audit

__all__ = ["Audit", "audit"]
