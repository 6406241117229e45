"""The steps from a pipeline's recording to a model that can be trusted, as the dashboard takes them."""
