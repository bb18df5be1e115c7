"""From pieces to parts, in this process, in local workers or on a cluster."""
