//! Changes and saved files.

#[cfg(unix)]
mod crashes;
mod damage;
mod fixtures;
mod hostile;
mod model;
mod sections;
mod subject;
