#pragma once

#include "pintuck/api/decompose.hpp"
#include "pintuck/api/operations.hpp"
#include "pintuck/api/plan.hpp"
