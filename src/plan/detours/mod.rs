//! Plans that hold a detour for each failure: static tables, and DF-FI routes.
