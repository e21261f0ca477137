from importlib import import_module

from benchmarks.reproduce.command import data_folder

data = data_folder()
for method in ("lfr", "slwe", "drifter", "tdx", "joint", "service", "calendar", "harm", "estimate", "join"):
    import_module(f"benchmarks.reproduce.{method}").main(data)
