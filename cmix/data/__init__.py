"""Users' data: conversion, checks, shards, and the summary that default priors are built from."""
