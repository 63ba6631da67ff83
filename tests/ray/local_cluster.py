"""A Ray cluster of a head and two worker nodes on this machine, for tests and benchmarks."""

import os
import socket
from typing import Any


def require_isolation() -> None:
    interfaces = [name for _, name in socket.if_nameindex()]
    if interfaces != ["lo"] or os.environ.get("RAY_USAGE_STATS_ENABLED") != "0":
        raise SystemExit(
            f"found the network interfaces {interfaces}, expected loopback alone and usage statistics off: "
            "start this through tests/ray/isolate"
        )


class LocalCluster:
    """The head runs no tasks, so all work and all data are on nodes that can be killed."""

    def __init__(self, store_bytes: int = 300 << 20) -> None:
        require_isolation()
        import ray.data
        from ray.cluster_utils import Cluster

        self._node: dict[str, Any] = {"node_ip_address": "127.0.0.1", "object_store_memory": store_bytes}
        # A dead node refuses connections and is noticed at once; a node on a busy machine is waited for.
        health = {
            "health_check_initial_delay_ms": 0,
            "health_check_period_ms": 300,
            "health_check_failure_threshold": 4,
            "health_check_timeout_ms": 120_000,
        }
        head = {"num_cpus": 0, "include_dashboard": False, "_system_config": health}
        self._cluster: Any = Cluster(initialize_head=True, head_node_args=self._node | head)
        self.workers = [self._cluster.add_node(num_cpus=1, **self._node) for _ in range(2)]
        ray.init(address=self._cluster.address, log_to_driver=False)
        ray.data.DataContext.get_current().enable_progress_bars = False

    def kill(self, node_id: str | None = None) -> None:
        """Kills a worker node without warning, by default the oldest, and starts an empty one."""
        victim = next(node for node in self.workers if node_id in (None, node.node_id))
        self.workers.remove(victim)
        self._cluster.remove_node(victim, allow_graceful=False)
        self.workers.append(self._cluster.add_node(num_cpus=1, **self._node))

    def close(self) -> None:
        import ray

        ray.shutdown()
        self._cluster.shutdown()
