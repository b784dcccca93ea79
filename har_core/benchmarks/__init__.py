"""Evaluation of har-core's own methods: peer libraries, ablations, stress tests and timings."""
