"""Having tables made by one method, whatever the cost model would pick."""


def force_method(monkeypatch, method):
    from cumulant_stream.streaming import window

    def chosen(recipe, dim, pool, demand):
        can_hold_rows = recipe.order <= 4 and not recipe.accumulates
        return method if demand and (method != "rows" or can_hold_rows) else choose(recipe, dim, pool, demand)

    choose = window.chosen_method
    monkeypatch.setattr(window, "chosen_method", chosen)
