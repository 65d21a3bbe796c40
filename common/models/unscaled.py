"""A logistic regression that gets no scaler."""

from sklearn.linear_model import LogisticRegression


class UnscaledLogisticRegression(LogisticRegression):  # type: ignore[misc]
    """scikit-learn's logistic regression, for features whose scales mean something.

    Distances in a tangent space are those between the covariance matrices. Scaling each coordinate
    would blow up those that hold only noise.
    """

    is_threaded = False
