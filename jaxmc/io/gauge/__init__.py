"""Files of gauge fields: NERSC and ILDG."""
