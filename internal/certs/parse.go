package certs

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"math/big"
	"slices"
)

// A certificate comes with the uses that its file trusts it for.
type certificate struct {
	*x509.Certificate
	trust trustSettings
}

// trustSettings follow the certificate in OpenSSL's TRUSTED CERTIFICATE block. Other blocks have none.
type trustSettings struct {
	Trusted  []asn1.ObjectIdentifier `asn1:"optional"`
	Rejected []asn1.ObjectIdentifier `asn1:"optional,tag:0"`
}

var (
	anyUse    = asn1.ObjectIdentifier{2, 5, 29, 37, 0}
	serverUse = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 3, 1}
	clientUse = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 3, 2}
)

func (s trustSettings) allow(use asn1.ObjectIdentifier) bool {
	covers := func(listed asn1.ObjectIdentifier) bool { return listed.Equal(use) || listed.Equal(anyUse) }
	return !slices.ContainsFunc(s.Rejected, covers) && (len(s.Trusted) == 0 || slices.ContainsFunc(s.Trusted, covers))
}

func parseTrustedCertificate(der []byte) (parsed certificate, err error) {
	var first asn1.RawValue
	settings, err := asn1.Unmarshal(der, &first)
	if err == nil && len(settings) > 0 {
		_, err = asn1.Unmarshal(settings, &parsed.trust)
	}
	if err == nil {
		parsed.Certificate, err = parseCertificate(first.FullBytes)
	}
	return parsed, err
}

// parseCertificate accepts a negative serial number, as OpenSSL does. crypto/x509 does so only with a
// GODEBUG setting, which go.mod makes for our programs but cannot make for one that embeds the server.
func parseCertificate(der []byte) (*x509.Certificate, error) {
	signed, serial := findSerial(der)
	if !isNegative(serial) {
		return x509.ParseCertificate(der)
	}
	parsed, err := x509.ParseCertificate(withPositiveSerial(der))
	if err != nil {
		return nil, err
	}
	parsed.Raw, parsed.RawTBSCertificate = der, signed
	twosComplement := new(big.Int).SetBytes(serial)
	parsed.SerialNumber = twosComplement.Sub(twosComplement, new(big.Int).Lsh(big.NewInt(1), uint(8*len(serial))))
	return parsed, nil
}

// withPositiveSerial returns a copy that crypto/x509 will parse. If it differs, its signature is void.
func withPositiveSerial(der []byte) []byte {
	der = bytes.Clone(der)
	if _, serial := findSerial(der); isNegative(serial) {
		serial[0] = 1
	}
	return der
}

func isNegative(integer []byte) bool { return len(integer) > 0 && integer[0] >= 0x80 }

// findSerial returns the signed part of a certificate and the serial number in it, as slices of der.
// Both are nil if der is malformed.
func findSerial(der []byte) (signed, serial []byte) {
	var outer struct {
		Signed struct {
			Raw     asn1.RawContent
			Version int `asn1:"optional,explicit,tag:0"`
			Serial  asn1.RawValue
		}
	}
	if _, err := asn1.Unmarshal(der, &outer); err != nil {
		return nil, nil
	}
	return outer.Signed.Raw, outer.Signed.Serial.Bytes
}
