"""Having tables made by one method, whatever the cost model would pick."""

from cumulant_stream.windows import window


def force_method(monkeypatch, method):
    def method_for(job, stored_method):
        can_hold_rows = job.spec.order <= 4 and not job.spec.accumulates
        is_forced = job.request and (method != "rows" or can_hold_rows)
        return stored_method or (method if is_forced else None)

    def forced(choose):
        return lambda job, stored_method=None: choose(job, method_for(job, stored_method))

    for name in ("engine_for", "has_group_pass"):
        monkeypatch.setattr(window, name, forced(getattr(window, name)))
