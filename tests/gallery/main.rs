//! The gallery's meshes and systems, against geometry and exact solutions.

mod meshes;
mod systems;
