package server

// CheckHealth does at once what the server does every healthInterval.
func (s *Server) CheckHealth() { s.checkHealth() }
