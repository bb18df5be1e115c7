"""Signs that a curve which was read without error is not what the user takes it for.

A doubt is the text of a warning. A batch's digests cover these texts, so rewording one makes the
curve count as changed.
"""
