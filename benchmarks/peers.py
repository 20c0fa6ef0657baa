"""The peers' side of each benchmark. `harness.run_peer` runs it in an environment of its own."""

import os
import sys
import time
import warnings

import numpy as np

warnings.simplefilter("ignore")


def forecast(source: str, target: str, model: str) -> float:
    """The next 8 days of each row, which may begin with NaNs but has none after."""
    import pandas as pd
    from statsforecast import StatsForecast, models

    means = np.load(source)
    series, days = np.nonzero(~np.isnan(means))
    table = pd.DataFrame({"unique_id": series, "ds": days, "y": means[series, days]})
    chosen = models.ARIMA(order=(2, 1, 2)) if model == "ARIMA" else getattr(models, model)()
    # A series that it fails on has no forecast, which the comparison counts.
    engine = StatsForecast(
        [chosen], freq=1, n_jobs=os.cpu_count(), fallback_model=models.NaNModel()
    )
    start = time.perf_counter()
    values = engine.forecast(df=table, h=8).iloc[:, -1].to_numpy()
    seconds = time.perf_counter() - start
    np.save(target, values.reshape(-1, 8))
    return seconds


def chronos(source: str, target: str) -> float:
    """Save Chronos-2's median for the next 8 days of each row. It takes gaps as they are."""
    from chronos import Chronos2Pipeline

    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    series = [row[np.argmax(~np.isnan(row)) :] for row in np.load(source).astype(np.float32)]
    # A batch is padded to its longest series, so series of a like length go together.
    order = np.argsort([len(each) for each in series])
    start = time.perf_counter()
    medians, _ = pipeline.predict_quantiles(
        [series[place] for place in order], prediction_length=8, quantile_levels=[0.5]
    )
    seconds = time.perf_counter() - start
    values = np.empty((len(series), 8))
    values[order] = [each.numpy().ravel() for each in medians]
    np.save(target, values)
    return seconds


def warm_ets(source: str) -> float:
    """CPU seconds a series, with no table to build, nothing to load and no process to start."""
    from statsforecast.models import AutoETS

    means = np.load(source)
    AutoETS().forecast(means[0], h=8)
    start = time.thread_time()
    for each in means:
        AutoETS().forecast(each, h=8)
    return (time.thread_time() - start) / len(means)


def search(source: str, target: str, count: str) -> float:
    import faiss

    with np.load(source) as given:
        points, queries = given["points"], given["queries"]
    start = time.perf_counter()
    index = faiss.IndexFlatL2(points.shape[1])
    index.add(points)
    _, neighbours = index.search(queries, int(count))
    seconds = time.perf_counter() - start
    np.save(target, neighbours)
    return seconds


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (forecast, chronos, warm_ets, search)}
    print(tasks[sys.argv[1]](*sys.argv[2:]))
