"""The papers' methods of identification, by Li, Pérez, Wu and Pizarro-Carmona."""
