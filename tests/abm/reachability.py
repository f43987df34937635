"""Reticula's earliest arrival at each vertex from vertex 0. JSON contacts in, JSON pairs out.

It is a program, since a process that has used Reticula prints pages of warnings as it ends.
"""

import json
import sys

import reticula as ret

edge = ret.undirected_temporal_edge[ret.int64, ret.int64]
contacts = [edge(*contact) for contact in json.load(sys.stdin)]
network = ret.undirected_temporal_network[ret.int64, ret.int64](contacts)
cluster = ret.out_cluster(network, ret.temporal_adjacency.simple[edge](), 0, -1)
print(json.dumps([(who, next(iter(times))[0]) for who, times in cluster.interval_sets().items()]))
