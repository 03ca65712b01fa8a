import numpy as np

from gridflock.agents.forecasting.forecast import ExternalForecaster
from gridflock.agents.forecasting.methods import ForecastSettings, Weather, forecaster
from gridflock.series.profile import Constant, Series
from gridflock.series.time_grid import TimeGrid

HOURS = TimeGrid(0, 3600, 2)


def test_the_default_forecast_is_the_step_means_of_what_happens():
    actual = Series(1800.0 * np.arange(5), np.array([1.0, 3.0, 0.0, 1.0]))
    perfect = forecaster(ForecastSettings(), "load", actual, Weather(None), seed=0, home="a")
    np.testing.assert_array_equal(perfect.forecast(HOURS, 0), [[2, 0.5]] * 3)


def test_given_quantiles_that_cross_are_clipped_to_the_median():
    given = ExternalForecaster(
        Constant(2.0), Series(HOURS.edges, np.array([1.0, 5.0])), Constant(4.0)
    )
    np.testing.assert_array_equal(given.forecast(HOURS, 0), [[1, 2], [1, 5], [4, 5]])


def test_an_error_alone_asks_for_perturbed_forecasts():
    assert ForecastSettings.model_validate({"error": 0.2}).method == "perturbed"
    assert ForecastSettings.model_validate({"error": 0.2, "method": "history"}).method == "history"
