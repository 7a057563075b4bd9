"""What the filters add to a textbook Kalman filter, one add-on to a file. Start at ``base.py``."""
