"""The default mode of LFR and SLWEJump: recent windows of every length against the records before them."""
