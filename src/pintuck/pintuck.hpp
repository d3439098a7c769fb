#pragma once

#include "pintuck/api/algebra.hpp"
#include "pintuck/api/coded.hpp"
#include "pintuck/api/decompose.hpp"
#include "pintuck/api/incremental.hpp"
#include "pintuck/api/operations.hpp"
#include "pintuck/api/plan.hpp"
#include "pintuck/api/series.hpp"
