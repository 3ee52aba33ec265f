package server

import (
	"net"

	"github.com/warmshelf/warmshelf/internal/cluster"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/protocol"
)

// startCluster makes the service answer discovery requests, if members are configured.
func (s *Server) startCluster(service *protocol.Service) error {
	if !s.config.Cluster.Enabled() {
		return nil
	}
	members, err := cluster.New(s.config.Cluster, cluster.Options{
		DefaultPort: s.memberPort(), Clock: s.options.Clock, Log: s.log,
		OnChange: func(version int32, list string) { s.notice("cluster members", "version", version, "members", list) },
	})
	if err != nil {
		return err
	}
	members.Start()
	service.Cluster = members.Payload
	s.background.Go(func() { members.Run(s.stop) })
	return nil
}

// checkCluster logs a bad member file and goes on, as a start does. It looks no name up.
func (s *Server) checkCluster() error {
	cfg := s.config.Cluster
	if !cfg.Enabled() {
		return nil
	}
	if cfg.File != "" {
		if err := cluster.CheckFile(cfg.File, s.memberPort()); err != nil {
			s.log.Warn("the server would start without a list of members", "cause", err)
		}
	}
	_, err := cluster.New(cfg, cluster.Options{DefaultPort: s.memberPort(), Clock: s.options.Clock, Log: s.log})
	return err
}

// memberPort is the port of members that name none: the nodes of a cluster are mostly alike.
func (s *Server) memberPort() uint16 {
	for _, addr := range s.Addrs() {
		if tcp, ok := addr.(*net.TCPAddr); ok {
			return uint16(tcp.Port)
		}
	}
	return uint16(config.Default().TCPPort)
}
