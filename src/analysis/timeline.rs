//! Events in time order.
