package server

import "github.com/warmshelf/warmshelf/internal/snapshot"

// CheckHealth does at once what the server does every healthInterval.
func (s *Server) CheckHealth() { s.checkHealth() }

// WarnOfSave is CheckHealth with a forecast that a test cannot bring about.
func (s *Server) WarnOfSave(f snapshot.Forecast) { s.warnOfSave(f) }
