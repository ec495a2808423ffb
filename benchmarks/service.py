"""The service under load, over HTTP on loopback, on `sim`."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
from kronbeam.controller import connect

from .support import Figures, serving


def _requests(count: int) -> list[dict[str, object]]:
    rng = np.random.default_rng(0)
    return [
        {"target_deg": target_deg, "nulls_deg": [(target_deg + 60 + rng.uniform(20, 100)) % 120 - 60]}
        for target_deg in rng.uniform(-60, 60, count)
    ]


def _client(url: str) -> httpx.Client:
    return httpx.Client(base_url=url, trust_env=False, timeout=60)


def steer_latency(count: int = 2000) -> Figures:
    """One null per request. A reply matches if a lone controller latches the same codes for that request."""
    requests, times_ms = _requests(count), []
    with serving("serve") as (_, printed), _client(printed["url"]) as client:
        client.post("/api/steer", json=requests[0])  # calibrates
        for request in requests:
            started = time.perf_counter()
            client.post("/api/steer", json=request).raise_for_status()
            times_ms.append(1e3 * (time.perf_counter() - started))
        with ThreadPoolExecutor(16) as pool:
            replies = list(pool.map(lambda request: client.post("/api/steer", json=request).json(), requests))
    with connect() as alone:
        expected = [alone.steer(**request).beam.phase_codes[0].tolist() for request in requests]
    return {
        "median, ms": float(np.median(times_ms)),
        "p99, ms": float(np.percentile(times_ms, 99)),
        "16 clients, share of replies that match": float(
            np.mean([r["phase_codes"] == e for r, e in zip(replies, expected)])
        ),
    }


def tracking_memory(updates: int = 10_000) -> Figures:
    """The server's resident memory, from Linux's /proc."""
    figures = {}
    scene = Path(__file__).parents[1] / "examples" / "moving.toml"
    with serving("serve", "--scene", scene) as (process, printed), _client(printed["url"]) as client:
        job = client.post("/api/track", json={"target_near_deg": -20, "interval_s": 0}).json()
        for mark in (updates // 10, updates // 2, updates):
            while (job["result"] or {"update": 0})["update"] < mark:
                time.sleep(0.5)
                job = client.get(f"/api/jobs/{job['id']}").json()
                assert job["state"] == "running", job
            pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
            figures[f"MB after {mark} updates"] = pages * 4096 / 1e6
    return figures
