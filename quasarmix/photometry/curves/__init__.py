"""From columns with known roles to one light curve for each object and band."""
