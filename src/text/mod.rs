//! Text from users: reading it from files, and showing it safely.
