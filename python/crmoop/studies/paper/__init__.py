"""The paper's study: its set-up, its figures and its claims."""

from .study import study_paper

__all__ = ["study_paper"]
