"""From parts to an archive, and what lets a stopped run resume."""
