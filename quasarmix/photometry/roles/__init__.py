"""Which column is the time, the value, the error, the band and the ID.

These are the columns' roles. `recognition.recognised` is the way in. It calls `by_content`, which
checks against the cells what `layout` decides from the names alone.
"""
